package verbs

var remoteControl = []Verb{}
