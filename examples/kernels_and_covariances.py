"""Draw the paper's kernels, and the covariances they give at a range of π."""

import matplotlib.pyplot as plt
import numpy as np

import gstools_sphkc as sk

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
distance = np.linspace(0, np.pi, 400)
colours = plt.get_cmap("viridis")(np.linspace(0, 0.9, 7))
for power, colour in zip(range(-3, 4), colours, strict=True):
    nu = 2.0**power
    kernel = sk.StepKernel.from_function(lambda h, nu=nu: (1 - h) ** nu, steps=16)
    left.stairs(kernel.values, np.append(0, kernel.radii) * np.pi / 2, color=colour)
    model = sk.StepKernelSphere(len_scale=np.pi, mu=1, nu=nu)
    label = f"ν = {nu:g}" if nu >= 1 else f"ν = 1/{1 / nu:g}"
    right.plot(distance, model.cor_yadrenko(distance), color=colour, label=label)

left.set(title="Kernels, μ = 1, 16 steps", xlabel="distance from the centre (rad)")
right.set(title="Covariances, 64 steps", xlabel="great-circle distance (rad)")
right.legend(frameon=False)
figure.savefig("kernels_and_covariances.png", dpi=100)
print("wrote kernels_and_covariances.png")
