"""This package puts folders, archives and Parquet files behind one interface, the `Tree`."""
