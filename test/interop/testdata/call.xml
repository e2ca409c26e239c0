<?xml version="1.0" encoding="UTF-8"?>
{{/* A private call with floor control, which the caller ends. */}}
{{define "dialog"}}
    Max-Forwards: 70
    From: <sip:{{.User}}@mcx.example.org>;tag=[pid]
    Call-ID: [call_id]
{{- end}}
{{define "invite"}}
    INVITE sip:{{.Target}} SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
    {{- template "dialog" .}}
    To: <sip:{{.Target}}>
    Contact: <sip:{{.User}}@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt
    Accept-Contact: *;+g.3gpp.mcptt;require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
    P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
    P-Access-Network-Info: IEEE-802.11
{{- end}}
{{define "offer"}}
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/sdp

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
    m=audio 7000 RTP/AVP 97
    i=speech
    a=rtpmap:97 AMR-WB/16000
    a=rtcp:7001 IN IP4 [local_ip]
    m=application 7002 udp MCPTT
    a=fmtp:MCPTT mc_queueing;mc_priority=5

    --part
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <?xml version="1.0" encoding="UTF-8"?>
    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
    <session-type>private</session-type>
    </mcptt-Params></mcpttinfo>
    --part--
{{end}}
<scenario name="call">
  <send retrans="500" start_txn="challenged"><![CDATA[{{template "invite" .}}
    CSeq: 1 INVITE{{template "offer" .}}]]></send>
  <recv response="100" optional="true" response_txn="challenged"/>
  <recv response="407" auth="true" response_txn="challenged"/>
  <send ack_txn="challenged"><![CDATA[
    ACK sip:{{.Target}} SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch-3];rport
    {{- template "dialog" .}}
    [last_To:]
    CSeq: 1 ACK
    Content-Length: 0

  ]]></send>

  <send retrans="500" start_txn="invite"><![CDATA[{{template "invite" .}}
    CSeq: 2 INVITE
    [authentication]{{template "offer" .}}]]></send>
  <recv response="100" optional="true" response_txn="invite"/>
  <recv response="180" optional="true" response_txn="invite"/>
  <recv response="200" rrs="true" response_txn="invite">
    <action>
      <ereg regexp="c=IN IP4 [0-9.]+" search_in="body" check_it="true" assign_to="address"/>
      <ereg regexp="m=application [1-9][0-9]* udp MCPTT" search_in="body" check_it="true" assign_to="floor"/>
      <log message="answered [$address] [$floor]"/>
    </action>
  </recv>
  <send ack_txn="invite"><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
    [routes]
    {{- template "dialog" .}}
    [last_To:]
    CSeq: 2 ACK
    Content-Length: 0

  ]]></send>

  <send retrans="500" start_txn="bye"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
    [routes]
    {{- template "dialog" .}}
    [last_To:]
    CSeq: 3 BYE
    Content-Length: 0

  ]]></send>
  <recv response="200" response_txn="bye"/>
</scenario>
