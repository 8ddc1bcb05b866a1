"""Problems, plans and the rules that join them, on the host: ids, float64, no JAX."""
