"""Many cases of one model, side by side in the lanes of the processor's vector registers."""
