"""Files of readings: tables, images and fields."""
