package verbs

var privateCalls = []Verb{}
