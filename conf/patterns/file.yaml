# @package _global_
patterns: file
data: null # a folder of pictures, a table or an array
binarise: otsu # or median
data_array: null # the array, in a file that holds several
# How the file is laid out, where the detector is in doubt or wrong:
data_form: null # rows, columns, grids, pages or flat
data_values: null # bits, grey, digits, or a drawing's characters for off and on
data_separator: null # comma, semicolon, tab, space, or the character
data_skip: null # the lines above the header or the first row
data_header: null # true or false
data_columns: null # the columns of values, as in 2-17
