"""Is this sampler, proposal or model right?"""
