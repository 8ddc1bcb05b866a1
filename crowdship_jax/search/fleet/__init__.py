"""The search under fleet rules: routes are driven, and requests placed, with all of them."""
