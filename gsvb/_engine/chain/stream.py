"""Random numbers for a kernel, drawn beforehand.

Numba can take a NumPy generator, but a Ctrl-C that arrives while it does so crashes the process.
"""

from typing import NamedTuple

import numpy as np

from gsvb._numerics.compile import kernel_part
from gsvb._numerics.types import FloatArray, IntArray


class Stream(NamedTuple):
    """Should a kind of number run out, it starts again."""

    uniforms: FloatArray
    normals: FloatArray
    gammas: FloatArray  # one for each round
    used: IntArray  # of the first two


@kernel_part
def uniform(stream: Stream) -> float:
    stream.used[0] += 1
    return stream.uniforms[stream.used[0] % len(stream.uniforms)]


@kernel_part
def normal(stream: Stream) -> float:
    stream.used[1] += 1
    return stream.normals[stream.used[1] % len(stream.normals)]


@kernel_part
def gamma(stream: Stream, shape: float) -> float:
    """Of a shape of at least one, by the method of Marsaglia and Tsang (2000)."""
    centre = shape - 1.0 / 3.0
    while True:
        z = normal(stream)
        cube = (1.0 + z / np.sqrt(9.0 * centre)) ** 3
        if cube > 0 and np.log(uniform(stream)) < z**2 / 2.0 + centre * (1.0 - cube + np.log(cube)):
            return centre * cube


def draw_stream(
    rng: np.random.Generator, uniforms: int, normals: int, shape: float, gammas: int
) -> Stream:
    numbers = rng.random(uniforms), rng.standard_normal(normals), rng.standard_gamma(shape, gammas)
    return Stream(*numbers, np.zeros(2, np.int64))
