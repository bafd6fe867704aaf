"""The problem: tariff, limits and what is scheduled; scenario files; the verdict on a replay."""
