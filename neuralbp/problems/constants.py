"""Numbers that both implementations of the update rule share."""

#: Sum-product messages saturate here. The product of two flip probabilities then stays a normal
#: float32; subnormal ones are very slow on some processors.
SUM_PRODUCT_LIMIT = 40.0
#: Min-sum messages saturate here, where float32 still resolves the priors that are added to them.
MIN_SUM_LIMIT = 1.0e4
#: Beliefs saturate here, which only a memory strength beyond ±1 normally brings about.
BELIEF_LIMIT = 1.0e6
#: Stands in for a prior probability of zero.
SMALLEST_PROBABILITY = 1.0e-30
#: The loss divides by tanh(belief / 2), which it therefore keeps at least this far from zero.
SMALLEST_CONFIDENCE = 1.0e-4
#: In 16 bits: the steps in an LLR of 1, and the LLR at which check messages saturate.
#: Beliefs saturate at five times that, so a saturated one still outweighs its own message.
INT16_UNIT = 64
INT16_MESSAGE_LIMIT = 100
