package verbs

var redirections = []Verb{}
