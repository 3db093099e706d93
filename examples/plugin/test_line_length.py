from line_length import LineLength

from neurotide.testing import check_step


def test_it_keeps_the_contract():
    check_step(LineLength(window=0.3))
