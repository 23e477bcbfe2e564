"""The replacement of jobs, on a pretended queue and clock."""

import pytest

from medqmc_dask._clusters.keeper import Keeper
from medqmc_dask._errors import ClusterError


class Site:
    """Each job waits, then has workers for its lifetime, and then ends."""

    def __init__(self, *, wait=5, lifetime=1e9, count=2):
        self.wait, self.lifetime = wait, lifetime
        self.now, self.jobs, self.cancelled, self.listings = 0, {}, set(), 0
        self.answers = self.accepts = self.connects = True
        self.keeper = Keeper(self, count)

    def submit(self, name):
        if not self.accepts:
            raise ClusterError("refused")
        number = str(100 + len(self.jobs))
        self.jobs[number] = (name, self.now + self.wait, self.now + self.wait + self.lifetime)
        return number

    def alive(self):
        self.listings += 1
        return self.queued() if self.answers else None

    def cancel(self, numbers):
        self.cancelled.update(numbers)

    def log_tail(self, number):
        return f"log of {number}"

    def queued(self):
        return {n for n, (_, _, end) in self.jobs.items() if self.now < end} - self.cancelled

    def run(self, seconds):
        for _ in range(seconds):
            self.now += 1
            jobs = [self.jobs[number] for number in self.queued()] if self.connects else []
            self.keeper.observe(self.now, [f"{n}-0" for n, start, _ in jobs if start <= self.now])
            while self.keeper.submit_one(self.now):
                pass


def test_walltime_is_outlived_however_often_it_ends():
    site = Site(lifetime=60)
    site.run(3000)
    assert len(site.jobs) >= 2 * 3000 // 70
    site.keeper.release()
    assert not site.queued()


def test_jobs_that_wait_are_kept_and_the_queue_is_rarely_asked():
    site = Site(wait=7200)
    site.run(7200)
    assert len(site.jobs) == 2
    assert site.listings < 7200 / 25
    site.run(10)
    site.listings = 0
    site.run(1000)
    assert site.listings == 0


def test_a_job_that_is_cancelled_while_it_waits_is_replaced():
    site = Site(wait=7200)
    site.run(600)
    site.cancelled.add("100")
    site.run(40)
    assert site.queued() == {"101", "102"}


@pytest.mark.parametrize("lifetime", [0, 3])
@pytest.mark.parametrize("count", [1, 2, 50])
def test_jobs_that_die_at_once_are_not_submitted_forever(lifetime, count):
    site = Site(lifetime=lifetime, count=count)
    with pytest.raises(ClusterError, match=r"(?s)Likely causes.*log of 100"):
        site.run(600)
    assert len(site.jobs) <= 2 * count + 1


def test_one_bad_node_does_not_stop_the_run():
    site = Site(lifetime=600, count=1)
    for _ in range(5):
        site.run(100)
        site.lifetime = 0
        while len(site.jobs) % 2:
            site.run(1)
        site.lifetime = 600
    site.run(100)
    assert len(site.queued()) == 1


def test_a_short_absence_of_workers_is_waited_out_and_a_long_one_is_not():
    site = Site(count=1)
    site.run(60)
    site.connects = site.answers = False
    site.run(200)
    assert site.queued() == {"100"}
    site.run(200)
    assert site.queued() == {"101"}


def test_only_the_first_refusal_ends_the_run(capsys):
    site = Site(lifetime=60, count=1)
    site.accepts = False
    with pytest.raises(ClusterError, match="refused"):
        site.run(1)
    site.accepts = True
    site.run(1)
    site.accepts = False
    site.run(600)
    assert 5 < capsys.readouterr().err.count("Trying again") < 12
    site.accepts = True
    site.run(61)
    assert len(site.jobs) == 2
