"""The public benchmarks GIFT-Eval and fev-bench, as `falcon-x benchmark` runs them."""
