"""Ways of checking that take more than a signature over a template. A scheme names one as `block`.

Each has a function `check`, from `Inputs` to `Signed`. It is imported only when its scheme is used,
so an HMAC source neither loads nor trusts any. None fetches anything: a public key is asked of the
caller, by an address that the scheme allows.
"""
