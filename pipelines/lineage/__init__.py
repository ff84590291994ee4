"""What a store says of its own past: lineage, reproduction and differences."""
