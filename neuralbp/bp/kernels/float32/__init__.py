"""The update rule in float32."""
