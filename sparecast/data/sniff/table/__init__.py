"""Where the table is: the encoding, the delimiter, the sheet, the header and any blocks."""
