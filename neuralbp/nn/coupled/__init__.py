"""A leg of a decoder with an `effort`: in plain torch, and by compiled passes in `fused`."""
