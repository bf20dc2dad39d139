"""Streams share commits, and no client that is in a hurry waits for that."""

import asyncio

from app.ingest import group_commit
from app.ingest.accepting import Acceptance, Delivery
from app.ingest.pacing import Paces


def test_only_a_connection_that_rests_between_requests_is_leisurely():
    paces = Paces()
    times_s = (100, 101, 102, 102.01, 103, 104, 105, 106, 120)
    assert [paces.is_leisurely("a", at_s) for at_s in times_s] == [
        *(False, True, True, False),
        *(True, True, True, True, False),
    ]
    assert not paces.is_leisurely("another", 121)


def test_requests_that_may_wait_are_gathered_until_one_may_not(monkeypatch):
    batches = []

    def commit(deliveries, _):
        batches.append([delivery.token for delivery in deliveries])
        return [Acceptance(1, 0)] * len(deliveries)

    monkeypatch.setattr(group_commit, "_commit", commit)
    monkeypatch.setattr(group_commit, "_GATHER_S", 3600)

    async def send():
        group, gathered = group_commit.GroupCommit(most_at_once=3, most_waiting=10), []
        await group.submit(Delivery("first", ()), may_wait=True)
        for tokens, last_may_wait in (("ab", False), ("cde", True)):
            for token in tokens:
                may_wait = last_may_wait or token != tokens[-1]
                request = group.submit(Delivery(token, ()), may_wait=may_wait)
                gathered.append(asyncio.create_task(request))
                for _ in range(5):
                    await asyncio.sleep(0)
            await asyncio.gather(*gathered)

    asyncio.run(asyncio.wait_for(send(), 60))
    assert batches == [["first"], ["a", "b"], ["c", "d", "e"]]
