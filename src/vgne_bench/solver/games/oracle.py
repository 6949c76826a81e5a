"""What the solver asks of a pseudogradient F. Arrays hold one point per column."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from ..inputs import Array, Matrix
from ..linalg import columns
from ..noise import normal_draws

# (u, batch size, which columns are still wanted) -> the mean of that many draws of F
Sampler = Callable[[Array, int, Array], Array]


class Oracle(ABC):
    noisy: bool
    exact = True  # F itself is known, and not only samples of it
    estimated = False  # the Lipschitz constant is an estimate
    draws_one_by_one = False  # a batch of S costs S calls, so runs get a sample budget by default

    @abstractmethod
    def mean(self, u: Array) -> Array:
        """F(u)."""

    @abstractmethod
    def sampler(self, seed: int, replications: int, blocks: Sequence[slice]) -> Sampler:
        """A noisy oracle on fresh streams."""

    @abstractmethod
    def jacobian(self, u: Array) -> Matrix:
        """The derivative of F at one flat point of U."""

    @abstractmethod
    def curvature(self) -> Array:
        """Per variable, the size of F's derivative, up to a common factor."""

    @abstractmethod
    def lipschitz(self, gamma: Array) -> float:
        """A Lipschitz constant of gamma F in the norm weighted by 1/gamma."""

    @abstractmethod
    def inverse_cocoercivity(self, gamma: Array) -> float:
        """1/theta for gamma F in the same norm; infinite if F is not cocoercive."""


class GaussianOracle(Oracle):
    """F with Gaussian noise that enters linearly: the mean of S draws is one draw, its deviation over sqrt(S)."""

    constants: list[Array]  # columns with an entry per variable

    @abstractmethod
    def perturbed(self, u: Array, normals: Array | float, constants: list[Array]) -> Array:
        """One draw of F, given its standard normals, and `constants` as they are or widened."""

    def mean(self, u: Array) -> Array:
        return self.perturbed(u, 0.0, self.constants)

    def sampler(self, seed: int, replications: int, blocks: Sequence[slice]) -> Sampler:
        normals = normal_draws(seed, replications, blocks)
        widened = [columns(values[:, 0], replications) for values in self.constants]
        return lambda u, size, wanted: self.perturbed(u, next(normals) * size**-0.5, widened)
