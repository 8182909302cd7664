"""From sampled futures and measured packs to the next hour's action."""
