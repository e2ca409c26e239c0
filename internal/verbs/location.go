package verbs

var locations = []Verb{}
