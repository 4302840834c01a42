# @package _global_
topology: file
graph: null # a table of connections, a matrix, GraphML and others
positions: null # a file of the units' positions
transpose: null # true: in a matrix, column feeds row
min_weight: null # drop connections that weigh less
# Where a file could be read two ways, the error names one of these.
graph_form: null # edges or matrix
graph_array: null
source_column: null
target_column: null
weight_column: null
