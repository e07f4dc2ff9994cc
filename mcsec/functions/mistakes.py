"""The mistakes that users make in their functions, and the words that name each fix."""

import jax

_ADVICE: tuple[tuple[type[Exception], str], ...] = (
    (
        jax.errors.TracerArrayConversionError,
        "uses NumPy or SciPy on a traced value. Use jax.numpy (jnp) or jax.scipy instead.",
    ),
    (
        jax.errors.TracerBoolConversionError,
        "has an if, while, and, or, min or max on a traced value. "
        "Use jnp.where(condition, a, b), jnp.minimum or jnp.maximum instead.",
    ),
    (
        jax.errors.NonConcreteBooleanIndexError,
        "indexes with a traced mask, which has no fixed shape. Use jnp.where(mask, a, b) instead.",
    ),
    (
        jax.errors.TracerIntegerConversionError,
        "uses a traced value as a count or an index. "
        "Write a parameter that counts as an integer (8, not 8.0), and index only jnp arrays.",
    ),
    (
        jax.errors.ConcretizationTypeError,
        "turns a traced value into a Python number, as float, int and math do. "
        "Use jax.numpy (jnp) instead, and write a parameter that counts as an integer.",
    ),
)


def advice_for(error: Exception) -> str:
    """What the function did wrong and how to mend it, as the rest of a sentence about it."""
    for kind, advice in _ADVICE:
        if isinstance(error, kind):
            return advice
    text = " ".join(str(error).split("\n")[0].split())[:300].rstrip(".")
    if "Shapes must be" in text:
        return "has a traced value in a shape. Write that parameter as an integer (8, not 8.0)."
    if "item assignment" in text:
        return "assigns to an entry of a JAX array. Write x = x.at[k].set(value) instead."
    if "setting an array element" in text:
        return "puts a traced value in a NumPy array. Build the array with jax.numpy (jnp) instead."
    return f"failed with {type(error).__name__}: {text}."
