"""What is priced: the contract, the health chain, rates and funds. Immutable and validated."""
