"""Load models: what each bus draws or feeds in, round by round."""
