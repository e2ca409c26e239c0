<?xml version="1.0" encoding="UTF-8"?>
{{/* The other end of call.xml. */}}
{{define "echo"}}
    [last_Via:]
    [last_From:]
    [last_Call-ID:]
    [last_CSeq:]
{{- end}}
<scenario name="answer">
  <recv request="INVITE">
    <action>
      <ereg regexp="c=IN IP4 [0-9.]+" search_in="body" check_it="true" assign_to="address"/>
      <log message="offered [$address]"/>
    </action>
  </recv>
  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK{{template "echo"}}
    [last_To:];tag=[pid]
    [last_Record-Route:]
    Contact: <sip:{{.User}}@[local_ip]:[local_port];transport=[transport]>
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
    m=audio 7000 RTP/AVP 97
    a=rtpmap:97 AMR-WB/16000
    m=application 7002 udp MCPTT
    a=fmtp:MCPTT mc_queueing
  ]]></send>
  <recv request="ACK"/>
  <recv request="BYE"/>
  <send><![CDATA[
    SIP/2.0 200 OK{{template "echo"}}
    [last_To:]
    Content-Length: 0

  ]]></send>
</scenario>
