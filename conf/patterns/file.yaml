# @package _global_
patterns: file
data: null # a folder of pictures, a table or an array
binarise: otsu # or median
