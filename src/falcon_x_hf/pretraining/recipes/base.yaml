# The paper's recipe, for its 253M model.
extends: small
preset: base
