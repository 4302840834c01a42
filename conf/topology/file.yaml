# @package _global_
topology: file
graph: null # an edge list, GraphML or GML
