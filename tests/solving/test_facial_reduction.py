"""Programs and problems whose Gram matrices are all singular."""

import internal
import numpy as np
import pytest

import relaxgen as rg
from relaxgen.sdp.program import Claim, Solution, triangle_indices
from relaxgen.sdp.transforms.gram_face import restrict_to_face

x, y, z = state = rg.PolynomialArray([rg.variables(name) for name in "xyz"])


def test_a_face_keeps_the_residual_and_gives_no_ray_of_moments():
    sdp = internal.compile(rg.Problem(minimize=x**4 + x * y + y**4 + x), cs="none", ts="none").sdp
    random, size = np.random.default_rng(0), int(sdp.block_sizes[0])
    frame, factor = random.normal(size=(3, size)), random.normal(size=(3, 3))
    face, inverse = restrict_to_face(sdp, {0: [dict(enumerate(row)) for row in frame]})
    part = Solution.blank(face, Claim.OPTIMAL)
    part.gram[triangle_indices(3)] = factor @ factor.T
    whole = inverse.restore(part)
    assert whole.gram[triangle_indices(size)] == pytest.approx(frame.T @ factor @ factor.T @ frame)
    assert sdp.residual(whole.gram, whole.multipliers) == pytest.approx(
        face.residual(part.gram, part.multipliers)
    )
    assert inverse.restore(Solution.blank(face, Claim.UNBOUNDED)).claim == Claim.FAILED


def test_a_lyapunov_function_for_a_line_of_equilibria():
    # With d = x - 2y, the derivative of d² + (z - 1)² is -2d²(3 + 2z²) - 2(z - 1)².
    d, program = x - 2 * y, rg.SOSProgram()
    energy = program.polynomial("V", state, degree=4)
    change = energy.diff(state) @ np.array([-d, d * (1 + z**2), 1 - z])
    program.require([energy >= d**2 + (z - 1) ** 2, -change >= d**2])
    result = rg.solve(program)
    assert result.status == "solved"
    for each in result.decompositions:
        assert all(abs(value) < 1e-9 for _, value in (each.expand() - each.polynomial).terms())


@pytest.mark.parametrize("d", [x, x - y])
def test_a_parabola_misses_a_line(d):
    assert rg.solve(rg.Problem(minimize=x, subject_to=[y >= d**2 + 1, y <= d])).status == "infeasible"
    meeting = rg.solve(rg.Problem(minimize=d, subject_to=[y >= d**2 + 0.24, y <= d]))
    assert meeting.status != "infeasible" and meeting.objective == pytest.approx(0.4, abs=1e-5)


def test_bisection_finds_a_decay_rate_in_either_direction():
    matrix = np.array([[-1, 4], [0, -3]])  # The slowest mode decays at the rate 1, and its square at 2.

    def decays(rate):
        program = rg.SOSProgram()
        form = program.symmetric("P", 2)
        program.require([rg.psd(form - np.eye(2)), rg.psd(-matrix.T @ form - form @ matrix - rate * form)])
        return program

    rate, result = rg.bisect(decays, 0, 7, accuracy=0.01)
    assert 1.97 <= rate <= 2 and sorted(result.point) == ["P1_1", "P1_2", "P2_2"]
    assert -2 <= rg.bisect(lambda rate: decays(-rate), 0, -7, accuracy=0.1)[0] <= -1.8
    assert rg.bisect(decays, 0, 1)[0] == 1
    with pytest.raises(rg.InputError, match="no solved end"):
        rg.bisect(decays, 3, 4)


def test_a_product_of_sums_of_squares_is_a_sum_of_squares():
    program = rg.SOSProgram()
    cubics = (x - y) * (x + 3 * z) * (2 * y + z), x * y * z + 2 * x**3 - z**3
    program.require((3 * x**2 + y**2 + 2 * z**2) * (cubics[0] ** 2 + cubics[1] ** 2) >= 0)
    assert rg.solve(program).status == "solved"
