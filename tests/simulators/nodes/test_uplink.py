import httpx
import numpy as np
import pytest

from app.protocol.frames import Summary, Waveform, decode, split
from simulators.nodes.gateway import GatewayError
from simulators.scenarios.ecg import ONSET_S
from tests.simulators.nodes.rig import START, Rig


def on_ingest(answer):
    return lambda request: answer(request) if request.url.path == "/ingest" else None


def test_what_was_sensed_offline_arrives_whole_after_growing_waits():
    rig = Rig(mode="full")
    rig.go_offline()
    rig.run(400, watch=False)
    waits = np.diff([at for at, _ in rig.calls])
    assert waits[0] == 1 and 30 <= waits[-1] <= 61
    rig.go_online()
    rig.skim(70)
    assert np.array_equal(rig.signal(START, 470), rig.wearer.source.read(0, 470)[0])
    assert len(rig.received(Summary)) == 1


def test_urgent_frames_go_before_the_backlog_and_cut_the_wait_short():
    rig = Rig("asystole", "full")
    rig.go_offline()
    rig.run(ONSET_S + 5)
    rig.go_online()
    rig.run(1)
    assert all(frame.urgent for frame in rig.batches[0])
    assert rig.batches[0][0].time > rig.batches[1][0].time == START
    assert rig.seconds() == list(range(ONSET_S + 6))


def test_retry_after_is_respected():
    rig = Rig(mode="full")
    rig.interfere = on_ingest(lambda _: httpx.Response(429, headers={"Retry-After": "7"}))
    rig.run(9)
    assert [at - START for at, path in rig.calls if path == "/ingest"] == [1, 8]


@pytest.mark.parametrize("error_s", [-START + 5, -3700, 77, 3_000_000_000])
def test_a_wrong_clock_is_corrected_and_no_signal_is_dropped(error_s):
    rig = Rig(mode="full", clock_error_s=error_s)
    rig.go_offline()
    rig.skim(700)
    rig.go_online()
    rig.skim(70)
    assert np.array_equal(rig.signal(START, 770), rig.wearer.source.read(0, 770)[0])
    assert [summary.time for summary in rig.received(Summary)][-1] == START + 300
    assert all(summary.time % 300 == 0 and summary.avnn_ms for summary in rig.received(Summary))


def test_a_frame_refused_for_its_time_is_kept():
    rig = Rig(mode="full")
    refusal = {"frame_index": 0, "code": "clock", "detail": "in the future"}
    rig.interfere = on_ingest(lambda _: httpx.Response(422, json=refusal))
    rig.run(3)
    rig.go_online()
    rig.run(5)
    assert rig.seconds() == list(range(8))


@pytest.mark.parametrize("status", [409, 422])
def test_a_refused_frame_is_set_aside_and_the_rest_arrive(status):
    def refuse_summaries(request):
        for index, frame in enumerate(split(request.content)):
            if isinstance(decode(frame), Summary):
                return httpx.Response(status, json={"frame_index": index, "detail": "no"})
        return None

    rig = Rig(mode="full")
    rig.interfere = on_ingest(refuse_summaries)
    rig.skim(320)
    assert rig.seconds() == list(range(320))
    assert [decode(frame).time for frame in rig.uplink.tally.set_aside] == [START]


def test_a_frame_damaged_on_the_way_is_sent_again():
    rig = Rig(mode="full")
    answers = [httpx.Response(422, json={"frame_index": 0, "detail": "CRC"})]
    rig.interfere = on_ingest(lambda _: answers.pop() if answers else None)
    rig.run(1)
    assert rig.seconds() == [0]


def test_a_body_that_is_too_large_for_a_proxy_is_halved():
    rig = Rig(mode="full")
    rig.interfere = on_ingest(lambda r: httpx.Response(413) if len(r.content) > 9000 else None)
    rig.run(300, step=300, watch=False)
    assert rig.seconds() == list(range(300))


def test_a_refused_token_stops_the_node_naming_the_cause():
    rig = Rig()
    rig.interfere = lambda _: httpx.Response(401, json={"detail": "revoked"})
    with pytest.raises(GatewayError, match="revoked"):
        rig.run(1)


def test_a_page_in_place_of_the_gateway_loses_nothing():
    rig = Rig(mode="full")
    rig.interfere = lambda _: httpx.Response(200, text="<html>Sign in to this network</html>")
    rig.run(3)
    rig.go_online()
    rig.run(5)
    assert rig.seconds() == list(range(8))
    assert rig.node.table is not None


def test_a_command_is_served_once_although_it_stays_listed():
    rig = Rig()
    rig.skim(100)
    rig.ask_for(START + 10, START + 40)
    rig.skim(60)
    assert rig.seconds() == list(range(10, 40))
    assert not rig.declined


def test_a_command_is_declined_after_the_part_that_is_held_was_sent():
    rig = Rig()
    rig.skim(100)
    rig.ask_for(START - 200, START + 40)
    rig.skim(20)
    assert [seconds_before for _, seconds_before in rig.declined] == [40]


def test_the_node_follows_a_change_of_mode():
    rig = Rig(mode="full")
    rig.mode = "power_saving"
    rig.run(5)
    assert len(rig.received(Waveform)) == 1
