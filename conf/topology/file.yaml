# @package _global_
topology: file
graph: null # a table of connections, a matrix, GraphML and others
positions: null # a file of the units' positions
transpose: null # true: in a matrix, column feeds row
min_weight: null # drop connections that weigh less
# These are detected. amem-inspect shows how, and a warning or error names any that is in doubt.
graph_form: null # edges, matrix or adjacency
graph_array: null
source_column: null
target_column: null
weight_column: null
type_column: null
name_column: null
position_column: null
graph_separator: null
graph_skip: null
graph_header: null
graph_directed: null
graph_missing: null
graph_spellings: null
