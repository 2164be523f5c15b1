"""Reading and writing documents: parsing, size limits, files, and the packed form that the store keeps."""
