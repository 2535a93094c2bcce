import pytest

from kfjax import InputError
from kfjax.study.config import read_config


def test_letter_case_and_stray_spaces_change_nothing():
    prior = {"family": "lognormal", "center": 1, "scale": 1}
    plain = {
        "EI": 400,
        "pixel_size": 0.1,
        "methods": ["nuts"],
        "reference": "Control",
        "filaments": {"rod": {"start": "clamped", "loads": [{"kind": "springs", "at": "start"}]}},
        "groups": {
            "Control": {
                "files": ["A*.csv"],
                "models": ["needle-crosslink", "rod"],
                "first": "kinetochore",
                "fix": {"M_p": 0},
                "priors": {"F_ext": prior},
            }
        },
    }
    typed = {
        "ei": 400,
        "Pixel-Size": 0.1,
        "methods": "NUTS",
        "reference": "control",
        "Filaments": {"rod": {"Start": "Clamped ", "loads": [{"Kind": "SPRINGS", "at": " Start"}]}},
        "groups": {
            "Control": {
                "files": "A*.csv",
                "models": ["Needle crosslink", "Rod"],
                "first": "Kinetochore",
                "fix": {"m_p": 0},
                "priors": {"f_ext": prior | {"family": "LogNormal"}},
            }
        },
    }
    assert read_config(typed) == read_config(plain)


def test_a_key_in_two_spellings_and_a_wrong_word_are_refused():
    for content in ({"ei": 1, "EI": 2}, {"Ei": 1, "ei": 2}, {"first": "poles"}):
        with pytest.raises(InputError):
            read_config(content)
