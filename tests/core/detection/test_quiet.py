import pytest
from stories import LAWS, LEVEL, ONSET, tell

from tauwatch.models.faults import NoiseChange, Outage
from tauwatch.models.presets import PRESETS
from tauwatch.models.simulation import Noise

STEADY = {
    **{law: Noise(**{law: LEVEL}) for law in LAWS},
    **{name: preset.noise for name, preset in PRESETS.items()},
    "Gauss-Markov": Noise(gauss_markov=LEVEL, correlation_time=20),
    "drift": Noise(white_fm=LEVEL, drift=LEVEL / 1000),
    "large offset": Noise(white_fm=LEVEL, frequency_offset=1e-6),
    "periodic": Noise(white_fm=LEVEL, periodic_amplitude=20 * LEVEL, period=250),
    "missing": Noise(white_fm=LEVEL, missing=0.2),
    "coarse counter": Noise(white_pm=LEVEL, white_fm=LEVEL / 10, resolution=2 * LEVEL),
}
both_kinds = pytest.mark.parametrize("kind", ["phase", "frequency"])


@both_kinds
@pytest.mark.parametrize("name", STEADY)
def test_a_steady_clock_raises_nothing(name, kind):
    assert tell(noise=STEADY[name], kind=kind, length=30_000).events == []


@both_kinds
@pytest.mark.parametrize("duration", [1, 10, 300, 20_000])
def test_an_outage_is_no_anomaly(duration, kind):
    noise = Noise(white_fm=LEVEL, random_walk_fm=LEVEL / 30, frequency_offset=1e-9)
    assert tell(Outage(ONSET, duration=duration), noise=noise, kind=kind, length=30_000).events == []


@both_kinds
def test_a_clock_that_settles_after_start_up_raises_nothing(kind):
    assert tell(NoiseChange(0, 10, duration=200), kind=kind).events == []
