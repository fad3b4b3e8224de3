"""All that needs Shapely, pyproj or rioxarray, which are imported only when used."""
