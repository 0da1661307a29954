"""Many runs of one model, in chunks that can be shared out, stored and resumed."""
