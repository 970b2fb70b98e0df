# The paper's recipe, for its 591M model.
extends: small
preset: large
