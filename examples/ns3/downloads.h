// Files for the users of lte_cells.cc: UDP through ns-3's core network, with handovers over X2.
// What the air or a handover loses is sent again from here. ns-3's acknowledged RLC would not do: it forwards nothing
// at a handover, and leaves the scheduler giving subframes to users whose queues have emptied.
#pragma once

#include <ns3/core-module.h>
#include <ns3/internet-stack-helper.h>
#include <ns3/lte-module.h>
#include <ns3/udp-socket-factory.h>

using namespace ns3;

class Downloads {
 public:
  // By user, and then by cell, since the start. A user waits while any of its files is incomplete.
  std::vector<uint64_t> askedBytes, receivedBytes, waitedUs, busyMs;
  std::vector<uint32_t> servingCell;
  uint64_t handovers = 0;

  // Before any device is made.
  explicit Downloads(Ptr<LteHelper> lte) : lte(lte) {
    Config::SetDefault("ns3::LteRlcUm::ReorderingTimer", TimeValue(MilliSeconds(35)));  // outlasts three HARQ rounds
    Config::SetDefault("ns3::LteRlcUm::MaxTxBufferSize", UintegerValue(UINT32_MAX));
    Config::SetDefault("ns3::DropTailQueue<Packet>::MaxSize", StringValue("10000000p"));
    Config::SetDefault("ns3::LteEnbRrc::SrsPeriodicity", UintegerValue(160));  // which also bounds a cell's users
    // Phones would misjudge their loss, since ns-3 does not tell them of a cell's new power.
    Config::SetDefault("ns3::LteUePhy::EnableUplinkPowerControl", BooleanValue(false));
    core = CreateObject<PointToPointEpcHelper>();
    lte->SetEpcHelper(core);
    lte->SetHandoverAlgorithmType("ns3::A3RsrpHandoverAlgorithm");
    lte->SetAttribute("AnrEnabled", BooleanValue(false));  // every cell is every other's neighbour
    server = Socket::CreateSocket(core->GetPgwNode(), UdpSocketFactory::GetTypeId());
  }

  void AddStations(const NodeContainer& stations) {
    lte->AddX2Interface(stations);
    busyMs.resize(stations.GetN());
    lastBusy.resize(stations.GetN());
    for (uint32_t cell = 0; cell < stations.GetN(); cell++) {
      auto enb = DynamicCast<LteEnbNetDevice>(stations.Get(cell)->GetDevice(0));
      enb->GetMac()->TraceConnectWithoutContext("DlScheduling", MakeCallback(&Downloads::OnSent, this).Bind(cell));
      enb->GetRrc()->TraceConnectWithoutContext("ConnectionEstablished", MakeCallback(&Downloads::OnConnected, this));
      enb->GetRrc()->TraceConnectWithoutContext("HandoverEndOk", MakeCallback(&Downloads::OnHandover, this));
    }
  }

  // Before it attaches.
  void AddPhone(Ptr<LteUeNetDevice> phone, uint32_t cell) {
    InternetStackHelper().Install(phone->GetNode());
    auto socket = Socket::CreateSocket(phone->GetNode(), UdpSocketFactory::GetTypeId());
    socket->Bind(InetSocketAddress(Ipv4Address::GetAny(), PORT));
    socket->SetRecvCallback(MakeCallback(&Downloads::OnData, this).Bind(uint32_t(users.size())));
    users.push_back({core->AssignUeIpv4Address(NetDeviceContainer(phone)).GetAddress(0)});
    servingCell.push_back(cell);
    for (auto counts : {&askedBytes, &receivedBytes, &waitedUs}) counts->push_back(0);
  }

  void Ask(uint32_t user, uint64_t bytes) {
    CountWaiting(user);
    askedBytes[user] += bytes;
    Send(user, bytes);
    if (!users[user].silence.IsRunning()) AwaitData(user);
  }

  void CountWaiting(uint32_t user) {
    const auto nowUs = Simulator::Now().GetMicroSeconds(), sinceUs = std::exchange(users.at(user).countedUs, nowUs);
    if (receivedBytes[user] < askedBytes[user]) waitedUs[user] += nowUs - sinceUs;
  }

 private:
  static constexpr uint16_t PORT = 1234;
  static constexpr uint64_t PACKET_BYTES = 1400;
  static constexpr int SILENCE_MS = 50;

  struct User {
    Ipv4Address address;
    uint64_t sentBytes = 0, expectedBytes = 0;  // each packet starts with the count of those sent before it
    int64_t countedUs = 0;
    EventId silence;
  };

  void Send(uint32_t user, uint64_t bytes) {
    auto& to = users[user];
    do {
      const auto size = std::min(PACKET_BYTES, bytes);
      auto packet = Create<Packet>(reinterpret_cast<const uint8_t*>(&to.sentBytes), sizeof to.sentBytes);
      packet->AddPaddingAtEnd(size);
      server->SendTo(packet, 0, InetSocketAddress(to.address, PORT));
      to.sentBytes += size;
      bytes -= size;
    } while (bytes);
  }

  void AwaitData(uint32_t user) {
    users[user].silence.Cancel();
    if (receivedBytes[user] < askedBytes[user])
      users[user].silence = Simulator::Schedule(MilliSeconds(SILENCE_MS), &Downloads::OnSilence, this, user);
  }

  // An empty packet shows whether the last ones were lost.
  void OnSilence(uint32_t user) {
    Send(user, 0);
    AwaitData(user);
  }

  void OnData(uint32_t user, Ptr<Socket> socket) {
    CountWaiting(user);
    auto& expectedBytes = users[user].expectedBytes;
    while (auto packet = socket->Recv()) {
      uint64_t before;
      const uint64_t size = packet->GetSize() - packet->CopyData(reinterpret_cast<uint8_t*>(&before), sizeof before);
      if (before < expectedBytes) continue;  // overtaken in a handover, and already sent again
      if (before > expectedBytes) Send(user, before - expectedBytes);
      expectedBytes = before + size;
      receivedBytes[user] += size;
    }
    AwaitData(user);
  }

  void OnSent(uint32_t cell, DlSchedulingCallbackInfo) {
    busyMs[cell] += std::exchange(lastBusy[cell], Simulator::Now()) != Simulator::Now();
  }

  void OnConnected(uint64_t imsi, uint16_t cellId, uint16_t) { servingCell.at(imsi - 1) = cellId - 1; }

  void OnHandover(uint64_t imsi, uint16_t cellId, uint16_t rnti) {
    OnConnected(imsi, cellId, rnti);
    handovers++;
  }

  Ptr<LteHelper> lte;
  Ptr<PointToPointEpcHelper> core;
  Ptr<Socket> server;
  std::vector<User> users;
  std::vector<Time> lastBusy;
};
