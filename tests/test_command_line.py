import pytest

from jaxvcg.__main__ import main


def test_a_named_problem_with_a_plot(capsys, tmp_path):
    main(["sp1", "--method", "WYL", "--starts", "50", "--seed", "1", "--plot", str(tmp_path / "ends.png")])
    assert "50 of 50 starts converged" in capsys.readouterr().out
    assert (tmp_path / "ends.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "listed"),
    [(["MOP9"], "MOP1, MOP2"), (["--method", "bfgs"], "wyl, whs"), (["--starts", "0"], "at least 1")],
)
def test_a_wrong_name_lists_the_right_ones(arguments, listed, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    assert listed in capsys.readouterr().err
