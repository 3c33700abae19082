for stage in (*STAGES, "analysis"):

    rule:
        """Stop after this stage; for the five that repeat, in the first round."""
        name:
            f"until_{stage}"
        input:
            lisa.stores_until(stage),
