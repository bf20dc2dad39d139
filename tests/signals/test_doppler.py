import numpy as np
import pytest
from scipy import signal

from app.signals import doppler
from app.signals.doppler import _burg, _receiver
from simulators.bodies.piezo import Artery
from simulators.bodies.piezo_array import Array


def tone(speed_m_s, fs, seconds=6, carrier_hz=40_000, noise=0.2):
    """A complex baseband by equation 6, with the echo of still tissue and noise."""
    t = np.arange(int(seconds * fs)) / fs
    hiss = np.random.default_rng(0).normal(size=(len(t), 2)) @ [noise, 1j * noise]
    return np.exp(2j * np.pi * 2 * speed_m_s * carrier_hz / 1530 * t) + 20 + 5j + hiss


@pytest.mark.parametrize("speed", [0.05, 0.12, 0.3])
@pytest.mark.parametrize("fs", [100, 199, 1000, 40_000])
@pytest.mark.parametrize("form", [np.real, np.asarray, np.conj])
def test_steady_speed_is_within_five_percent_at_any_rate_and_in_either_direction(speed, fs, form):
    times_s, found = doppler.velocity(form(tone(speed, fs)), fs)
    assert len(times_s) > 100
    assert found == pytest.approx(speed, rel=0.05)


@pytest.mark.parametrize("speed", [0.05, 0.3])
def test_the_papers_method_finds_a_steady_speed(speed):
    found = doppler.velocity(tone(speed, 200).real, 200, method="okano").speed_m_s
    assert np.median(found) == pytest.approx(speed, rel=0.05)


def test_speed_follows_each_beat():
    artery = Artery()
    times_s, found = doppler.velocity(Array(artery).read_mv(0, 20)[1][0], 200)
    true = artery.speed_m_s(times_s)
    assert len(times_s) > 380
    assert np.mean(np.abs(found / true - 1)) < 0.07
    assert found.mean() == pytest.approx(true.mean(), rel=0.02)


def test_angles_and_carrier_scale_the_speed_by_equation_7():
    x = tone(0.1, 8000, seconds=1, carrier_hz=2e6)
    found = doppler.velocity(x, 8000, carrier_hz=2e6, theta_deg=60, alpha_deg=45).speed_m_s
    assert np.median(found) == pytest.approx(0.1 / 0.5 / 0.5**0.5, rel=0.01)


def test_a_gap_has_no_speed_and_keeps_the_times_after_it():
    x = np.concatenate([tone(0.1, 200), np.full(1200, np.nan), tone(0.2, 200)])
    times_s, found = doppler.velocity(x, 200)
    assert not np.any((times_s > 6) & (times_s < 12))
    assert found == pytest.approx(np.where(times_s < 6, 0.1, 0.2), rel=0.05)
    assert times_s[-1] > 17.5


def no_flows():
    rng = np.random.default_rng(0)
    t = np.arange(12_000) / 200
    white = rng.normal(size=(2, len(t)))
    return {
        "white": white[0],
        "complex": white[0] + 1j * white[1],
        "filtered": signal.sosfilt(signal.butter(4, 40, fs=200, output="sos"), white[0]),
        "drift": np.cumsum(white[0]),
        "hum": np.sin(2 * np.pi * 60 * t) + 0.05 * white[0],
        "the wall alone": Artery(surge_m_s=0, steady_m_s=0).echo_mv(t).real + 0.02 * white[0],
        "flat": np.ones(len(t)),
        "missing": np.full(len(t), np.nan),
        "short": tone(0.2, 200, seconds=0.2),
        "empty": np.empty(0),
    }


@pytest.mark.parametrize("kind", no_flows())
def test_no_flow_gives_no_speed(kind):
    found = doppler.velocity(no_flows()[kind], 200)
    assert len(found.times_s) == len(found.speed_m_s) == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"fs": 10}, "not 10 Hz"),
        ({"theta_deg": 90}, "theta_deg is 90"),
        ({"alpha_deg": np.nan}, "alpha_deg is nan"),
        ({"carrier_hz": 0}, "carrier"),
        ({"method": "fft"}, "no Doppler method"),
    ],
)
def test_bad_arguments_are_refused_by_name(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        doppler.velocity(np.zeros(500), **{"fs": 200} | arguments)


def test_burg_recovers_a_known_autoregressive_process():
    true = [1, -0.8 + 0.2j, 0.6]
    noise = np.random.default_rng(0).normal(size=(20_000, 2)) @ [1, 1j]
    filters, variance = _burg.fit(signal.lfilter([1], true, noise)[None])
    assert filters[0] == pytest.approx(true + [0] * 8, abs=0.04)
    assert variance[0] == pytest.approx(2, rel=0.03)


@pytest.mark.parametrize("demodulate", [_receiver.mix, _receiver.undersample])
def test_one_transducers_output_yields_the_pulse_wave_and_the_shift(demodulate):
    fs = 160_000
    t = np.arange(2 * fs) / fs
    received = (
        np.sin(2 * np.pi * 3 * t) + np.sin(2 * np.pi * 60 * t) + np.cos(2 * np.pi * 40_009 * t)
    )
    wave, echo = _receiver.separate(received, fs, 500)
    assert wave[100:-100] == pytest.approx(np.sin(2 * np.pi * 3 * t[::320])[100:-100], abs=0.01)
    shift = np.cos(2 * np.pi * 9 * t[::800])
    assert demodulate(echo, fs, 200)[40:-40] == pytest.approx(shift[40:-40], abs=0.01)


def test_undersampling_refuses_a_rate_that_would_shift_the_echo():
    with pytest.raises(ValueError, match="not 100000 Hz"):
        _receiver.undersample(np.zeros(1000), 100_000, 200)


@pytest.mark.parametrize("speed", [0.05, 0.3])
def test_a_wall_that_echoes_more_than_the_blood_is_not_taken_for_it(speed):
    wall = 3 * np.sin(2 * np.pi * 1.2 * np.arange(4000) / 200)
    found = doppler.velocity(tone(speed, 200, seconds=20).real + wall, 200).speed_m_s
    assert np.median(found) == pytest.approx(speed, rel=0.05)
