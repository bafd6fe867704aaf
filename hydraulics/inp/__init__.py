"""The text of an EPANET file: its encoding, its lines, and what they are meant to say."""
