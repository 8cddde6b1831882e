"""Getting cells: any text file, workbook, XTbML file or DataFrame as one kind of sheet."""
