"""Host: tables in files, read as labs keep them and written as spreadsheets expect."""
