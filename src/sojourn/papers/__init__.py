"""The five published papers: which theorem covers a model, its Lyapunov functional, and the printed examples."""
