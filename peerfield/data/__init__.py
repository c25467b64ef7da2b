"""Users' tables and networks in; result folders out."""
