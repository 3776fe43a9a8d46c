"""The discrete problem as plain arrays. Ranks meet only through `RankSums`."""
