"""What ``probability``, ``quantile`` and ``expected_shortfall`` share."""
