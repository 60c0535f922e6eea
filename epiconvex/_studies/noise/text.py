"""A noise model in words."""

from epiconvex._studies.noise.record import NoiseRecord
from epiconvex._style.text import warning_lines


def noise_text(noise: NoiseRecord) -> str:
    left_out = ", ".join(f"{count} {reason}" for reason, count in noise.left_out.items())
    lines = [
        f"Noise of {len(noise.epsilon)} days ({noise.method}; left out: {left_out})",
        f"  exponent a   {noise.a:8.3f}   standard error {noise.a_se:.3f}, "
        f"Pearson p {noise.p_value:.1g}",
        f"  intercept b  {noise.b:8.3f}   standard error {noise.b_se:.3f}",
        f"  location     {noise.location:8.3g}",
        f"  scale        {noise.scale:8.3g}   {noise.scale_normalp:.3g} in normalp's convention",
        f"  shape        {noise.shape:8.3f}   1 is Laplace, 2 is normal",
    ]
    return "\n".join(lines + warning_lines(noise.warnings))
