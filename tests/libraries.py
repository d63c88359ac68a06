"""JAX, torch and array-api-strict behind one interface. Arguments and results are numpy's."""

import numpy as np


class Strict:
    """Only what the array API promises, on a device that is not the default."""

    examples = 30

    def __init__(self):
        import array_api_strict

        self.xp = array_api_strict

    def array(self, values):
        return self.xp.asarray(values, device=self.xp.Device("device1"))

    def numpy(self, array):
        assert array.device == self.xp.Device("device1")
        return np.asarray(array.to_device(self.xp.Device("CPU_DEVICE")))

    def run(self, function, *values):
        return self.numpy(function(*map(self.array, values)))

    def value_and_pullback(self, function, values, cotangent):
        return self.run(function, values), None


class Jax:
    """Everything runs under jit."""

    examples = 3

    def __init__(self):
        import jax

        jax.config.update("jax_enable_x64", True)
        self.jax, self.xp, self.vmap = jax, jax.numpy, jax.vmap

    def array(self, values):
        return self.xp.asarray(values)

    def numpy(self, array):
        assert isinstance(array, self.jax.Array)
        return np.asarray(array)

    def run(self, function, *values):
        return self.numpy(self.jax.jit(function)(*values))

    def value_and_pullback(self, function, values, cotangent):
        def both(x, y):
            result, pull = self.jax.vjp(function, x)
            return result, *pull(y)

        return map(self.numpy, self.jax.jit(both)(values, cotangent))


class Torch:
    examples = 30

    def __init__(self):
        import torch

        self.xp, self.vmap = torch, torch.vmap

    def array(self, values):
        return self.xp.tensor(values)

    def numpy(self, array):
        return array.detach().numpy()

    def run(self, function, *values):
        return self.numpy(function(*map(self.array, values)))

    def value_and_pullback(self, function, values, cotangent):
        x = self.array(values).requires_grad_()
        result = function(x)
        result.backward(self.array(cotangent))
        return self.numpy(result), self.numpy(x.grad)


LIBRARIES = {"strict": Strict, "jax": Jax, "torch": Torch}
