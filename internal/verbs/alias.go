package verbs

var aliases = []Verb{}
